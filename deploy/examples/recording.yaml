# A recording goes through the whole daemon, with presence, metrics and sinks. It ends with the file.
radios:
  - name: replay
    driver: file
    device: capture.sigmf-meta
