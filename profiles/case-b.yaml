extends: default
description: Emergency calls for anyone who authenticates, even if barred here
emergency: {case: b}
