"""The maximum principle by algebra: necessary conditions, their rest points, and sufficiency."""
