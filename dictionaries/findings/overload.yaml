# The rules of findings on overload control: [severity, clause, topic, when it is found]. The names are stable.
version: 1
rules:
  overload-report-ignored: [error, RFC 7683 5.2.2, Overload,
    "A peer that announces DOIC opens an ordinary session 0.5 s or more into a report of 100%. Under a lower one, only the peer knows what it held back. It is a warning where the request may have precedence: on STa, on SWx without DRMP, and with High-Priority-Access-Info or a DRMP above the default"]
