"""Search a few pages by their meaning. First: pip install sentence-transformers"""

from sentence_transformers import SentenceTransformer

import pdci.documents

model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
pages = {
    "help/password": "Choose a new password from the sign-in page if you forget yours.",
    "help/refunds": "Send an item back within 30 days, and we return what you paid.",
    "blog/saving": "Ten ways to get more for your money.",
}
texts, metadata = list(pages.values()), [{"section": id.split("/")[0]} for id in pages]

with pdci.documents.open("pages") as site:
    site.upsert(list(pages), model.encode(texts), texts, metadata)
    for hit in site.search(model.encode("Can I have my money back?"), where={"section": "help"}):
        print(f"{hit.distance:.2f}  {hit.id}: {hit.text}")
