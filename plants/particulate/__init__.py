"""Particulate processes after Li and Christofides: three crystallizers and an aerosol reactor.

The source is their chapter "Feedback Control of Particle Size Distribution in Nanoparticle
Synthesis and Processing". Equation numbers such as (2.14) refer to it.
"""
