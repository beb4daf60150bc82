import pytest

import deconv48


@pytest.fixture(scope="session")
def tuned():
    return deconv48.budget("tuned-kintex7")
