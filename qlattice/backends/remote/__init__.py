"""Jobs that run elsewhere and cost device time, for any provider.

Planned circuits go in; counts and charges, saved in the run's folder, come out.

Read ``interface``, which says what a provider must do, and then ``job``, which uses it so that no
job is lost or sent twice.
"""
