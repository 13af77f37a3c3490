# A HackRF transmits and an RTL-SDR receives. Gen2 tags are found by probing, and Type D tags talk first.
# Keep the two antennas well apart: see "Wiring" in docs/radios.md.
radios:
  - name: uhf
    region: fcc
    sample_rate: 2e6
    tx: {driver: hackrf, tx_gain: 40}
    rx: {driver: rtlsdr, ppm: 0}
    protocols:
      gen2: {share: 3}
      iso18000-64: {share: 1}
