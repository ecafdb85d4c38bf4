# Build track.cpp against the libtorch inside the torch wheel. TORCH=folder takes another libtorch.
PYTHON ?= ../.venv/bin/python
TORCH ?= $(shell $(PYTHON) -c "from importlib.util import find_spec; print(*find_spec('torch').submodule_search_locations)")
OUT ?= track

$(OUT): track.cpp
	$(CXX) -std=c++20 $(CXXFLAGS) -isystem "$(TORCH)/include" $< -o "$@" \
		-L "$(TORCH)/lib" -Wl,-rpath,"$(TORCH)/lib" -ltorch_cpu -lc10
