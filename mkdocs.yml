site_name: pdci
site_description: Exact and approximate k-nearest-neighbour search, built on Prioritized DCI
use_directory_urls: false # so that the built site also opens from its files
exclude_docs: /site/
hooks: [docs/site/hooks.py]
extra_css: [style.css]

theme:
  name: material
  font: false # no request to another host
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            extensions: [docs/site/docstrings.py]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guide:
      - guide/getting-started.md
      - guide/choosing-a-search.md
      - guide/text-embeddings.md
      - guide/filters.md
      - guide/saving.md
      - guide/production.md
      - Neighbour graphs: guide/neighbour-graphs.md
      - Recipes: guide/recipes.md
      - dask.md
      - migrating.md
      - guide/questions.md
  - Learn and teach:
      - The lesson: lesson.html
      - Tutorial: tutorial.md
      - guide/check-your-implementation.md
  - Reference:
      - reference/index-class.md
      - reference/functions.md
      - Other modules:
          - reference/documents.md
          - reference/langchain.md
          - reference/sklearn.md
          - reference/dask.md
          - reference/reference.md
          - reference/testing.md
          - reference/theory.md
          - reference/plot.md
      - command-line.md
      - reference/reading-files.md
      - reference/inputs.md
      - reference/guarantees.md
      - Saved files: files.md
      - Folders: on-disk.md
  - Background:
      - background/exact-search.md
      - background/links.md
      - background/calibration.md
      - exactness.md
      - The paper's experiments: paper.md
      - benchmarks.md
      - architecture.md
      - contributing.md
