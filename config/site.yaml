# The simulated site, which runs where no radios are configured.
radios:
  - name: uhf
    driver: sim
    sim:
      tags:
        - {protocol: gen2, id: "3074257BF7194E4000001A85", ebn0_db: 30}
        - {protocol: gen2, count: 6, ebn0_db: 25}
        - {protocol: gen2, count: 2, ebn0_db: 18}
        - {protocol: gen2, count: 3, arrive: 4s, leave: 9s}
