# Two HackRFs read mode 1 tags, and the ids of mode 2 tags. rfidd devices gives their serial numbers.
radios:
  - name: microwave
    region: etsi-lower
    tx: {driver: hackrf, device: "1a2b", tx_gain: 40}
    rx: {driver: hackrf, device: "3c4d"}
    protocols:
      iso18000-4-mode1: {}
      iso18000-4-mode2: {}
