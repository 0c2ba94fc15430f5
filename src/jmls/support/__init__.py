"""What every layer needs: argument checks, errors, atomic files, limits and progress."""
