"""The kinds of data that a study is fitted to, each as one term of the objective."""
