extends: default
description: Emergency calls for anyone with an IMSI, authenticated or not
emergency: {case: c}
