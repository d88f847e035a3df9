description: Lab data, emergency case d
plmn: {mcc: "001", mnc: "01"}

emergency:
  case: d
  apn: sos
  qos: {qci: 5, arp: 1}
  ambr: {uplink: 1 Mbps, downlink: 1 Mbps}

imei_check:
  normal: {refuse: [prohibited]}
  emergency: {refuse: []}

apns:
  ims:
    ipv4_pool: 10.16.0.0/12
    ipv6_pool: fd00:0:10::/44
    dns: [192.0.2.53, "2001:db8::53"]
    pcscf: [192.0.2.10, "2001:db8::10"]
    qos: {qci: 5, arp: 9}
    ambr: {uplink: 10 Mbps, downlink: 10 Mbps}
  internet:
    ipv4_pool: 10.32.0.0/12
    ipv6_pool: fd00:0:20::/44
    dns: [192.0.2.53, "2001:db8::53"]
    qos: {qci: 9, arp: 10}
    ambr: {uplink: 100 Mbps, downlink: 100 Mbps}
  sos:
    ipv4_pool: 10.48.0.0/12
    ipv6_pool: fd00:0:30::/44
    dns: [192.0.2.53, "2001:db8::53"]
    pcscf: [192.0.2.112, "2001:db8::112"]

dns:
  areas: [{tac: "0001"}, {lac: "0001"}]
  emergency_numbers:
    - {number: "112"}
    - {number: "15", service: ambulance}
    - {number: "17", service: police}
    - {number: "18", service: fire}
    - {number: "196", service: marine}

equipment:
  default: permitted
  rules:
    - {tac: "00440066", status: prohibited}
    - {tac: "00440077", status: tracked}

# K and OPc are those of TS 35.208 test set 1. 001019999999999 is left unknown.
subscribers:
  - <<: &lab
      k: 465b5ce8b199b49faa5f0a2ee238a6bc
      opc: cd63cb71954a9f4e48a5994e37a02baf
      apns: [ims, internet]
    imsi: "001010000000001"
    count: 1000000
    msisdn: "999010000001"
  - {<<: *lab, imsi: "001019000000001", non_3gpp_subscription: false}
  - {<<: *lab, imsi: "001019000000002", roaming: barred}
  - {<<: *lab, imsi: "001019000000003", forbidden_rats: [wlan]}
  - {<<: *lab, imsi: "001019000000004", apns: [internet]}
  - {<<: *lab, imsi: "001019000000005", non_3gpp_access: barred}
