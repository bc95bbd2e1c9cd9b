"""The energy circuit method: gas and heat networks as circuits, and their kernels."""
