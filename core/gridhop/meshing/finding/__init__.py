"""Where the surface is: gridhopping, the published rays, and the crawl that closes any surface."""
