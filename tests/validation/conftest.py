from importlib import import_module

import pytest


@pytest.fixture
def without_forks():
    """Once TensorFlow is loaded, joblib starts the workers, as it always does on macOS and Windows."""
    import_module("mate.routes.tensors")
