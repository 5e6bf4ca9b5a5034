"""Collections of documents, beside Chroma, LanceDB and zvec."""
