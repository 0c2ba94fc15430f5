usage:
  mandatory-flags:
    desc: >-
      None. The Snakefile imports jmls, so install that beside Snakemake first, with `pip install .`
      in a clone.
    flags: ""
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
