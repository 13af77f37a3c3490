# One frequency and no hopping. This is lawful only where nothing is radiated.
radios:
  - name: bench
    driver: uhd
    region: fixed
    frequency: 915.25 MHz
    tx_gain: 50
