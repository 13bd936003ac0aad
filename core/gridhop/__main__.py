import sys

from gridhop.cli import main

sys.exit(main())
