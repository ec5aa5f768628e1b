import sys

from locdsl.cli import main

sys.exit(main())
