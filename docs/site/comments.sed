# The headers have plain comments. Each becomes Doxygen's: of the file, of what follows, or of its line.
1s|^/\*|/** @file\n|
s|^( *)/\* |\1/** |
s|([^ ] +)/\* |\1/**< |
