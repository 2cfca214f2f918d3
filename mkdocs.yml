site_name: reliability-harness
site_dir: build/site
dev_addr: 127.0.0.1:8000
use_directory_urls: false  # so that the pages also open from the disk
hooks: [scripts/site_hooks.py]
watch: [README.md, studies]
extra_css: [site.css]

theme:
  name: material
  font: false  # web fonts would need the network
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.details
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            heading_level: 2
            members_order: source

nav:
  - Home: index.md
  - Tutorial: wrap-your-code.md
  - How-to:
      - choosing-a-method.md
      - Connect a model:
          - command-adapter.md
          - reading-outputs.md
          - calculix.md
          - dolfinx.md
          - formulas-and-python-models.md
          - prior-runs.md
          - coming-from-dakota.md
      - Ask a question:
          - design-optimisation.md
          - fields.md
          - sensitivity.md
          - parameter-studies.md
          - calibration.md
          - epistemic.md
          - mesh-error.md
          - surrogates.md
      - Run a study:
          - execution.md
          - failures-and-restarts.md
          - clusters.md
          - python-api.md
      - gallery.md
  - Reference:
      - study-file.md
      - variables.md
      - command-line.md
      - options.md
      - api.md
      - results.md
      - cache-format.md
      - switch.md
      - pull-in.md
      - glossary.md
      - architecture.md
  - Theory:
      - auto.md
      - local-reliability.md
      - sampling.md
      - polynomial-chaos.md
      - collocation.md
      - bibliography.md
  # scripts/site_hooks.py adds the pages of docs/benchmarks here.
