# The simulated site, which runs where no radios are configured.
radios:
  - name: uhf
    driver: sim
    sample_rate: 2e6
    cycle: 500ms
    protocols:
      gen2: {share: 3}
      iso18000-64: {share: 1}
    sim:
      tags:
        - {protocol: gen2, id: "3074257BF7194E4000001A85", ebn0_db: 30}
        - {protocol: gen2, count: 6, ebn0_db: 25}
        - {protocol: gen2, count: 2, ebn0_db: 18}
        - {protocol: gen2, count: 3, arrive: 4s, leave: 9s}
        - {protocol: iso18000-64, count: 2}
        - {protocol: iso18000-64, count: 1, format: e0, encoding: miller2-linked}
  - name: microwave
    driver: sim
    sample_rate: 1e6
    cycle: 600ms
    sim:
      seed: 2
      tags:
        - {protocol: iso18000-4-mode1, count: 3, ebn0_db: 30}
        - {protocol: iso18000-4-mode2, count: 3}
  - name: coil
    driver: sim
    sim:
      seed: 3
      tags:
        - {protocol: iso14223, id: "999000000112233", kind: fdx-adv, ebn0_db: 30}
        - {protocol: iso14223, kind: hdx, ebn0_db: 35}
