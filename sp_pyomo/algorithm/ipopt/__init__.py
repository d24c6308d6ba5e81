"""Ipopt through either of two bindings, behind one interface."""
