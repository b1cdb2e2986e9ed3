site_name: fstasr
site_description: A speech decoder built on weighted finite-state transducers
strict: true

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

nav:
  - index.md
  - Tutorial:
      - tutorial/first-transcript.md
      - tutorial/your-own-model.md
  - How-to:
      - how-to/long-audio.md
      - how-to/hotwords.md
      - how-to/whisper.md
      - how-to/alignment.md
      - how-to/lattices.md
      - how-to/language-models.md
      - how-to/lexicons.md
      - how-to/training.md
      - how-to/adaptation.md
      - how-to/scoring.md
      - how-to/migrating.md
  - Reference:
      - reference/commands.md
      - reference/python-api.md
      - reference/models.md
      - reference/formats.md
      - reference/text.md
      - reference/settings.md
      - reference/glossary.md
  - Explanation:
      - explanation/graphs.md
      - explanation/search.md
      - explanation/benchmarks.md
