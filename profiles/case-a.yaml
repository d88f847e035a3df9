extends: default
description: Emergency calls for valid subscribers only
emergency: {case: a}
