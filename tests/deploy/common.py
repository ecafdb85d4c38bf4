import os

import pytest

dear = pytest.mark.skipif(not os.environ.get("ALL_EXPORTS"), reason="takes a minute or more; ALL_EXPORTS=1 runs it")
