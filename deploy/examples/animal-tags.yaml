# A USRP with LFTX and LFRX boards drives a tuned coil through an amplifier, and an RTL-SDR with a
# pick-up coil listens beside another reader.
radios:
  - name: coil
    driver: uhd
    address: 192.168.10.2
    region: etsi-lower
    tx_gain: 0
    protocols:
      iso14223: {}
  - name: beside
    driver: rtlsdr
    direct_sampling: true
    protocols:
      iso14223: {}
