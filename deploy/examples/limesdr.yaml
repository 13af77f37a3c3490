# A LimeSDR through SoapySDR. Its loop takes milliseconds, so Gen2 tags are found by probing.
# For a bladeRF or a Pluto, name driver=bladerf or driver=plutosdr.
radios:
  - name: uhf
    driver: soapy
    device: driver=lime
    region: fcc
    tx_gain: 40
    protocols:
      gen2: {}
