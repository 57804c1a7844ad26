import sys

from fhdpetsc.cli.main import main

sys.exit(main())
