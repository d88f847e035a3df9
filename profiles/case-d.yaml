extends: default
description: Emergency calls for anyone, even with only an IMEI
emergency: {case: d}
