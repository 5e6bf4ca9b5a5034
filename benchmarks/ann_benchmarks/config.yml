float:
  euclidean: &pdci
    - name: pdci
      module: ann_benchmarks.algorithms.pdci
      constructor: PDCI
      docker_tag: ann-benchmarks-pdci
      disabled: false
      base_args: ["@metric", "@count"]
      run_groups:
        targets:
          args: []
          query_args: [[0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 1]]
  angular: *pdci
