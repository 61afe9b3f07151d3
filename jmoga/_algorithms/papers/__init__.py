"""The two papers that jmoga implements whole.

- `osyczka`: Osyczka and Kundu's distance method. Its archive is in `_kernels/distance`.
- `fmoga`: Zheng, Shi, Ling and Xie's FMOGA. Its Dealer's Principle is in `_kernels/dominance`, and
  its core-distance clustering in `_kernels/cluster`.
"""
