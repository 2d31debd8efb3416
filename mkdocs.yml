# `make docs` first gathers the pages in build/manual, in the layout that they have here.
site_name: mienf_tf
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
extra_css: [docs/site.css]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_unknown_params: false, warnings: false }
            # The second pattern hides the hooks by which the package's own parts work together.
            filters:
              - "!^_"
              - "!^(absorb|assess_in_pieces|at|batch_statistics|by_block|choose_code|cross_pmi|doubt|frame_of|has_fixed_frame|loss_and_penalty|restart_at|squared_errors|start_from|started_at)$"
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Start: README.md
  - Which call: docs/questions.md
  - When to use what: docs/choosing.md
  - Tutorials:
      - docs/tutorial-table.md
      - docs/tutorial-embeddings.md
      - docs/tutorial-layers.md
      - docs/tutorial-series.md
      - docs/tutorial-keras.md
      - docs/tutorial-budget.md
  - Manual:
      - docs/results.md
      - docs/limits.md
      - docs/data.md
      - docs/tests.md
      - docs/explaining.md
      - docs/where.md
      - docs/networks.md
      - docs/series.md
      - docs/images.md
      - docs/keras.md
      - docs/extending.md
      - docs/scale.md
      - docs/reference.md
      - docs/api.md
  - Background:
      - docs/method.md
      - docs/benchmarks.md
      - docs/paper.md
      - docs/works.md
      - BUILD.md
      - CHANGELOG.md
