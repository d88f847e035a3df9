extends: default
description: No emergency service
emergency: {case: none}
