"""A site's own SCADA: the tag map, Sparkplug B, and a historian's exports."""
