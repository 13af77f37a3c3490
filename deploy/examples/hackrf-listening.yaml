# A lone HackRF cannot interrogate, but it can listen to another reader's fastest link.
radios:
  - name: beside
    driver: hackrf
    mode: listen
    frequency: 915.25 MHz
    sample_rate: 8e6
