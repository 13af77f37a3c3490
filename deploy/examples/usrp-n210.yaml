# A USRP N200 or N210 with an SBX board, on Ethernet. It is used only at the address given here.
radios:
  - name: uhf
    driver: uhd
    address: 192.168.10.2
    region: etsi-lower
    tx_gain: 20
    protocols:
      gen2: {profile: slow-radio}
