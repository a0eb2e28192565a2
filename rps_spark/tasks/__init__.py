"""What a pass over rows computes, and what every engine shares in running one."""
