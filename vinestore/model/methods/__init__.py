"""The parts of `Model`, by subject. They check arguments, and leave the work to other modules."""
