"""The experiments of Li and Malik (2017), run again."""
