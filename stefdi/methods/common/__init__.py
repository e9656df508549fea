"""What several methods share: examples, training, the network and the novelty bounds."""
