extends: default
description: Prohibited equipment is refused in an emergency too
imei_check:
  emergency: {refuse: [prohibited]}
