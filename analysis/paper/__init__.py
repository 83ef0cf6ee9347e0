"""The experiments of Aylwin, Silva-Oelker, Jerez-Hanckes and Fay, done again. docs/paper.md discusses the results."""
