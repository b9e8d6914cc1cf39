import { Controller, Get, UseGuards } from '@nestjs/common';
import { MortalGuard, MortalMessage, MortalTokenConfigError } from 'nestjs-mortal-token';
import { expect } from 'vitest';
import { launch } from './apps.js';

@Controller()
@UseGuards(MortalGuard)
export class Guarded {
  @Get('me') me(@MortalMessage() message) {
    return { message };
  }
}

@Controller()
export class Bare {
  @Get('bare') bare() {
    return 'reached';
  }
}

export const failureOf = (setup) =>
  launch(setup).then(
    ({ close }) => close(),
    (error) => error,
  );

export async function expectBootFailure(setup, message) {
  const error = await failureOf(setup);
  expect(error).toBeInstanceOf(MortalTokenConfigError);
  expect(error.message).toContain(message);
}
