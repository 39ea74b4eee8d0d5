"""The means by which formulas become fast machine code. Nothing here knows about copulas.

There are two ways to write compiled code.

A *kernel* is an ordinary Numba function, with loops over arrays. `jit` has the decorators, and
`elementary` has exp and log in a form that lets such loops vectorise.

A *routine* is a loop over rows that is generated from a formula, such as a family's log-density.
The formula is plain Python, and is run once, on symbolic numbers of two kinds:

- *Lanes* (`lanes.Lanes`) stand for 16 or 32 rows side by side, which the processor handles
  with SIMD instructions. Arithmetic on lanes computes nothing: it emits those instructions. So a
  formula cannot branch on a value with `if`; it computes both sides and picks with `where`.
- A *jet* (`jets.Jet`) is a value in lanes together with its first and second derivatives with
  respect to one or two parameters. Arithmetic on jets applies the chain rule, which is
  forward-mode automatic differentiation.

One formula thus gives code in single and double precision, with or without derivatives. `jets` has
the functions that formulas may use, and `distributions` adds the normal, t and chi-squared ones.
`routines` puts the loop around a formula and compiles it, for kernels to call by its address.
"""
