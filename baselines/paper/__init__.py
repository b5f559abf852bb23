"""The experiments and claims of Sheu, Kao, Yang and Chang (DOI 10.1109/TMC.2011.250)."""
