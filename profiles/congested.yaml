extends: default
description: The AAA server refuses every new session that is not an emergency
congestion:
  aaa: {shed: 100}
