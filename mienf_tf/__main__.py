"""`python -m mienf_tf`."""

from mienf_tf.cli.main import main

if __name__ == "__main__":
    main()
