# An RTL-SDR listens beside another reader, on one of that reader's channels.
radios:
  - name: beside
    driver: rtlsdr
    frequency: 866.9 MHz
    protocols:
      gen2: {}
