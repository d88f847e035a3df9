# RADIUS (RFC 2865, 2866, 3579 and 5997).
version: 1

codes: {Access-Request: 1, Access-Accept: 2, Access-Reject: 3, Accounting-Request: 4, Accounting-Response: 5,
        Access-Challenge: 11, Status-Server: 12}

# name: [type, format], or [type, format, vendor]
attributes:
  User-Name: [1, text]
  User-Password: [2, octets]
  NAS-IP-Address: [4, address]
  NAS-Port: [5, integer]
  Service-Type: [6, integer]
  Framed-IP-Address: [8, address]
  Framed-MTU: [12, integer]
  Reply-Message: [18, text]
  State: [24, octets]
  Class: [25, octets]
  Session-Timeout: [27, integer]
  Called-Station-Id: [30, text]
  Calling-Station-Id: [31, text]
  NAS-Identifier: [32, text]
  Proxy-State: [33, octets]
  Acct-Status-Type: [40, integer]
  Acct-Delay-Time: [41, integer]
  Acct-Input-Octets: [42, integer]
  Acct-Output-Octets: [43, integer]
  Acct-Session-Id: [44, text]
  Acct-Session-Time: [46, integer]
  Acct-Terminate-Cause: [49, integer]
  NAS-Port-Type: [61, integer]
  Connect-Info: [77, text]
  EAP-Message: [79, octets]
  Message-Authenticator: [80, octets]
  NAS-IPv6-Address: [95, address]
  MS-MPPE-Send-Key: [16, octets, 311]
  MS-MPPE-Recv-Key: [17, octets, 311]

accounting: {START: 1, STOP: 2, INTERIM_UPDATE: 3, ACCOUNTING_ON: 7, ACCOUNTING_OFF: 8}
port_types: {WIRELESS_802_11: 19}
