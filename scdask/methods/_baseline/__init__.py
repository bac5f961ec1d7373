"""What a product would have sold without its promotions, from its clean cells.

Sales are ``size[store] * index[period]``. `two_way` fits both where enough stores are clean, and
`process` predicts the index elsewhere, from its own past and future and from other products.
"""
