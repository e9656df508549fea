"""A family of small satellites' whole power systems. A seed draws one craft and its mission."""
