# The same through rtl_tcp, here on this machine.
radios:
  - name: beside
    driver: rtlsdr
    address: 127.0.0.1:1234
    frequency: 866.9 MHz
